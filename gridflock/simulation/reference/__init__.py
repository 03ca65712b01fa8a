"""Reference solvers, which see every home's data: a central model, and the papers' own solvers."""
