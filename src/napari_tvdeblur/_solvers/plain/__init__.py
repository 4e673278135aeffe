"""The solvers once more, in plain array code for any device. The compiled ones are tested against these."""
