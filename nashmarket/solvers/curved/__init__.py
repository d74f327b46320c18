"""Markets with functions written in cvxpy, which the certificate follows by their tangents."""
