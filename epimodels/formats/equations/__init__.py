r"""Equations as a paper prints them, in LaTeX or in text pasted from a PDF.

Print leaves much unsaid: products have no sign, a name may be one letter or several, and a PDF
forgets subscripts and fraction bars. So every stage keeps to one rule. What has one reading is
read. What has two is read in the likelier way, with a warning that says how to write the other.
What a model cannot say is refused by name. A message about one place gives its line and column.

Here is one text on its way through the stages.

>>> source = r"$\dot S = -\beta SI/N$, $\dot I = \beta SI/N - \gamma I$, where $N = S + I$."

1. `latex` or `pasted` rewrites it in one linear `notation`, and `pasted.clean` blots out the prose.
   Below, ░░░░░ is all that remains of "where", and each | is where a dollar sign stood.

   >>> from epimodels.formats.equations import latex, pasted, spans, system
   >>> text = latex.from_latex(source)
   >>> pasted.clean(text)
   >>> text.chars.replace("\f", "|").replace("\N{COMBINING DOT ABOVE}", "˙")
   '| S˙ = -βSI/N|, | I˙ = βSI/N - γI|, ░░░░░ |N = S + I|.|'

2. `spans` cuts that into statements, and sees which have a derivative on the left.

   >>> [(len(x.sides), bool(x.derivative)) for x in spans.find_statements(text)]
   [(2, True), (2, True), (2, False)]

3. `system` reads the left-hand sides first, and so tells the `vocabulary` that S, I and N are
   symbols. With those known, `grammar` can part βSI into three factors, and make a tree of each
   right-hand side. `words` has found that SI makes a flow, and so is no name, as VE would be. The
   third statement is kept, because the equations use its N.

   >>> found = system.PrintedSystem(text)
   >>> [str(x) for x in found.equations], [str(x) for x in found.definitions]
   (['S', 'I'], ['N'])

4. `assembly` gives each symbol a name. What is left undefined is a parameter, with a value from
   `placeholders`. Unless the user names the infected compartments, `guess_infected` looks for them.

   >>> from epimodels import read_equations
   >>> model = read_equations(source, infected=["I"])
   >>> dict(model.equations), dict(model.parameters)
   ({'S': '-beta*S*I/N', 'I': 'beta*S*I/N - gamma*I'}, {'beta': 1.0, 'gamma': 1.0})

5. `accounts` looks at what none of these has used, and names or refuses whatever is mathematics.
"""
