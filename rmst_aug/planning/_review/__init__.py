"""The blinded review: from the trial's pooled data to a new sample size.

``blinded_review`` fits a copy of the planner to the pooled data, and returns a ``ReviewResult``.
The formulas are therefore the planner's own; see "The review" in docs/method.md.

- ``review.py`` has that function and its result, and calls the modules below in this order.
- ``parts.py`` takes the design apart, and prepares its steps and its planner for pooled data.
- ``diagnostics.py`` warns when the data contradict an assumption behind the new size.
- ``effects.py`` gives the power and size for the design's RMST difference and its hazard ratio.
- ``forecast.py`` finds the date of the final analysis from the real entries, as a ``Forecast``.
- ``report.py`` describes the result in words.

``batch.py`` applies the same rule to many simulated trials at once.

A design "holds" an effect when the review keeps that effect at its planned value. If the event
rate is not as planned, the RMST difference and the hazard ratio cannot both be held.
"""
