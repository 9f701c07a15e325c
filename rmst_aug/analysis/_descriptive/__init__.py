"""The medians, landmark rates and hazard ratios that a report prints beside the RMST."""
