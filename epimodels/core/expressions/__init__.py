"""The expression language: its tree, its parser, and what a tree can be turned into."""
