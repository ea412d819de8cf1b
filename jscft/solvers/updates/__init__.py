"""The field updates, one a file, and the parts that the descents share."""
