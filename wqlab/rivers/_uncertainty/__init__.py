"""The uncertainty of a forecast, and the assimilation of readings by Bayes' rule.

What is uncertain at a place is the time, the width and the mass of its breakthrough curve: the
three log scales of `_breakthrough.py`. Each part of the method has a module.

state
    The joint normal distribution of the log scales at all places, and its update.
prior
    That distribution before any readings, from the errors of the river's reaches.
likelihood
    The observation model: how probable one station's readings are, given a curve.
importance
    The sampler, which combines a prior and a likelihood. It knows nothing of rivers.
station_fit
    One station's posterior, for one hypothesis about the source.
predictive_check
    Whether that reproduces the readings.
revision, further_releases
    Whether the readings overrule the mass or the duration, or show that more has passed.
assimilation, findings
    The stations one at a time, and the warnings that they give.
first_guesses, inference
    The whole procedure.
intervals, own_readings
    From the distribution at a place to the 80 % bands of the forecast's table.

docs/forecast-method.md gives the same equations for users.
"""
