format: jb-book
root: index
parts:
  - caption: To begin
    chapters:
      - file: chapters/primer
  - caption: The papers
    numbered: 1
    chapters:
      - file: chapters/feline-immunodeficiency
      - file: chapters/avian-influenza
      - file: chapters/equine-anaemia
      - file: chapters/selective-predation
      - file: chapters/zika
  - caption: To close
    chapters:
      - file: chapters/lessons
      - file: docs/glossary
      - file: docs/references
  - caption: Em português
    chapters:
      - file: pt/index
        sections:
          - file: pt/feline-immunodeficiency
          - file: pt/avian-influenza
          - file: pt/equine-anaemia
          - file: pt/selective-predation
          - file: pt/zika
  - caption: Check a paper
    chapters:
      - file: docs/tutorial
      - file: docs/verdicts
      - file: docs/theorems
      - file: docs/explain
  - caption: Analyse a model
    chapters:
      - file: docs/analysis
      - file: docs/derivations
      - file: docs/figures
      - file: docs/many-runs
  - caption: Fit data
    chapters:
      - file: docs/fitting
        sections:
          - file: docs/counts
  - caption: Reference
    chapters:
      - file: docs/model-file
        sections:
          - file: docs/pasting
          - file: docs/sbml
      - file: docs/command
      - file: docs/python
      - file: docs/methods
        sections:
          - file: docs/performance
      - file: docs/publishing
        sections:
          - file: docs/colophon
