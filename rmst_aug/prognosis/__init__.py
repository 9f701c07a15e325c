"""Prognostic scores: a model that is trained on earlier patients gives the trial one covariate.

``PrognosticScore.fit`` trains the model once on all the subjects and once for each fold, and keeps
a ``ScoreTraining``. Each kind of model is wrapped as a ``TrainedModel``, which gives the scores.

- ``_score`` has the transformer, ``PrognosticScore``, and the rules for out-of-fold scores.
- ``_models`` trains each kind of model, and turns its predictions into a score.
- ``_training_rows`` recognizes the training subjects when they come again.
- ``_diagnostics`` has the warnings.
- ``_report`` describes a fitted score in words.
"""

from rmst_aug.prognosis._score import PrognosticScore

__all__ = ["PrognosticScore"]
