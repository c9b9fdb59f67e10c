"""What a model's equations describe: its terms, flows, populations and conserved totals."""
