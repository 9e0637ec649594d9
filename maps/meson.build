subdir('field')
subdir('store')
subdir('fit')
subdir('draw')
