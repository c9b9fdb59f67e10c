"""The checker, which alone can call something a proof or a counter-example."""
