"""Error terms: from a model to one that also has offsets, drifts, outliers and the like."""
