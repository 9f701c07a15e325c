"""The analysis within subgroups, and the test of interaction.

- ``subgroups`` has the public ``subgroup_analysis``, which fits the user's analysis again in each
  level of each variable, and gives a ``SubgroupResult``.
- ``interaction`` decides which levels have enough events, and tests whether their effects are
  equal. The test's formulas are in ``rmst_aug._core.heterogeneity``.
- ``layout`` has ``Layout``, which builds the same table for two arms and for several.
- ``report`` describes the result in words.
"""
