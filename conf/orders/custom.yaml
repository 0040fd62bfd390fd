# Your own generator: orders=custom orders._target_=module.name +orders.key=value
_target_: ???
