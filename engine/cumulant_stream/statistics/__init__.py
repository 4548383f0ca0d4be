"""From what is measured in windows to named columns. Statistics know nothing of estimators or of CSV."""
