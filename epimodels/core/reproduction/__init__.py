"""The disease-free state, reproduction numbers, and what they say about an outbreak."""
