subdir('fuzz')
subdir('unit')
subdir('bench')
subdir('e2e/shims')
