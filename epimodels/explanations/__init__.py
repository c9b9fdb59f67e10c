"""The search for the misprints that would explain a mismatch.

`misprints` lists what a printed number may have stood for. `feasibility` moves some of the numbers
until the claims hold, `scan` finds where one number may do so, and `search` chooses which to move.
`drafts` writes them in their simplest form, and `explain` has them judged and ranks them.
"""
