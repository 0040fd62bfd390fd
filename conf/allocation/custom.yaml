# Your own rule: allocation=custom allocation._target_=module.name +allocation.key=value
_target_: ???
