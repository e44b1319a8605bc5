"""Private: the steps of a run in order, from the inputs to the field and from the field to the voids."""
