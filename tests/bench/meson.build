subdir('accuracy')
subdir('speed')
subdir('fleet')
subdir('maps')
