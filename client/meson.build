subdir('libmfl')
subdir('python')
subdir('mflctl')
subdir('ros')
