page_dir = get_option('datadir') / 'mfld/web'
page_files = []
foreach name : ['index.html', 'console.css', 'icon.svg', 'api.js', 'chart.js', 'commands.js', 'detail.js', 'dom.js',
    'list.js', 'main.js', 'markers.js', 'site.js', 'states.js']
  page_files += import('fs').copyfile(name, install: true, install_dir: page_dir)
endforeach

# Building mflctl alone must copy them too, and as sources Meson would link the scripts.
page_stamp = custom_target(output: 'copied.stamp', command: ['touch', '@OUTPUT@'], depends: page_files)
