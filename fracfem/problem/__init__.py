"""What is solved: the problem, its fields, formulas, boundary conditions and orders."""
