"""
A trial with a prognostic score
===============================

Train a prognostic score on earlier patients, and take it from the design to the analysis.

The data are those of the colon cancer trial. Its observation arm stands for the earlier patients,
and its two treated arms stand for the new trial.
"""

from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rmst_aug import (
    AugmentedRMST,
    PrognosticScore,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
    report,
)
from rmst_aug.datasets import load_colon
from rmst_aug.plotting import ForestDisplay

TAU, EFFECT = 1825, 150  # days
COVARIATES = ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent"]

colon = load_colon()
earlier, trial = colon.query("rx == 'Obs'"), colon.query("rx != 'Obs'")
X_earlier = earlier[COVARIATES].astype(float)
y_earlier = make_outcome(earlier["time"], earlier["status"])
X_trial = trial[COVARIATES].astype(float)

# 1. Choose the model by the variance that its score removes on held-out patients.
models = [
    make_pipeline(StandardScaler(), RidgeCV([1, 10, 100])),
    RandomForestRegressor(40, min_samples_leaf=10, max_features=0.5),
]
candidate = make_pipeline(
    PrognosticScore(models[0], TAU, random_state=0),
    RMSTPowerPlanner(TAU, EFFECT, small_sample=True),
)
folds = KFold(3, shuffle=True, random_state=0)
search = GridSearchCV(candidate, {"prognosticscore__model": models}, cv=folds)
design = search.fit(X_earlier, y_earlier).best_estimator_

# 2. Size the trial. The planner was given out-of-fold scores, so the size is honest.
n_planned = design[-1].sample_size(step=10)
print(report(design, endpoint="overall survival", unit="days", step=10))

# 3. Review the size on the first 200 subjects, blind to their arms. The model stays locked.
first = trial.head(200)
y_first = make_outcome(first["time"], first["status"])
print(blinded_review(design, X_trial.head(200), y_first, n_planned=n_planned, step=10), "\n")

# 4. Analyse the trial with the locked score as its covariate.
analysis = make_pipeline(
    FrozenEstimator(design[:-1]), AugmentedRMST(TAU, control="Lev", small_sample=True)
)
analysis.fit(X_trial, make_outcome(trial["time"], trial["status"], arm=trial["rx"]))
print(report(analysis, endpoint="overall survival", unit="days"))
ForestDisplay.from_estimator(analysis, endpoint="overall survival", unit="days")
