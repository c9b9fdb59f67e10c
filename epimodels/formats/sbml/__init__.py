"""The Systems Biology Markup Language: `reader` reads it, and `writer` writes it.

On the way in, `document` screens the text and hands it to libSBML. `contents` gathers what the
model says, with its formulas lowered by `mathml` and `logic`. `variables` sorts the ids, `events`
works out when each event fires, and `reader` makes the tables of a model file from all that.
"""
