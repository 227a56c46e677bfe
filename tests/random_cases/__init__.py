"""A tester that draws whole cases at random, and checks each number against a plain dense calculation.

Most wrong numbers arise where two features meet. So a case is drawn in independent parts:

    data.py      the rows, and what is awkward about them
    models.py    the formula, weights, fixed effects, family and groups
    calls.py     the methods and their options
    routes.py    the frame library, and the switches that send a small frame down a large frame's route

`oracle` builds the whole design matrix, with a dummy for each fixed effect, and really refits. It imports
nothing from the library. `checks` has one function for each method, which says what each number should be.
`claims` decides whether two numbers agree, and `judge` runs a case. A call passes if its numbers are right,
or if it raises a CollinError for which `refusals` finds a reason in the case.

For a long run, see `python -m tests.random_cases --help`.
"""
