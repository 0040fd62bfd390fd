# No analysis beyond the study itself.
