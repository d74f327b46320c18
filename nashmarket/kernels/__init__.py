"""The hot loops, each in numpy and as a loop for numba. They take plain arrays and know nothing of markets."""
