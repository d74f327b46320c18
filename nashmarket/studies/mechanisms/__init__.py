"""The rivals of Nash bargaining. Each takes a program, and gives shares or an `UnsupportedError` that says why not."""
