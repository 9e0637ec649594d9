subdir('libmfl')
subdir('python')
subdir('mflctl')
