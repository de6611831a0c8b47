"""The time-stepper: the loop, its solvers, step control and the solution."""
