"""Model files, printed equations and SBML, in and out."""
