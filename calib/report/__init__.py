"""Results become text, figures and pages. Nothing here estimates anything."""
