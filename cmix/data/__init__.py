"""Read: a user's object becomes checked rows, a schema and a summary, here and nowhere else."""
