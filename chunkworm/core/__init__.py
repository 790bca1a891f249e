"""What every topic builds on: parameters, steps, errors, tables, kernels and geometry."""
