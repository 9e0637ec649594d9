subdir('fuzz')
subdir('unit')
subdir('bench')
