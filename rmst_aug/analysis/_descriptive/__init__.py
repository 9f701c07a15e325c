"""The medians, landmark rates and hazard ratios that a report prints beside the RMST.

- ``summary`` has the public ``survival_summary``, which reads the data and builds the tables.
- ``statistics`` computes each number from arrays, with lifelines and by R's conventions.
- ``report`` holds the tables in ``SurvivalTables``, and describes them in words.
"""
