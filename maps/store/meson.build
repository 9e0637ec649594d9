store_deps = [field_dep, dependency('jansson'), dependency('sqlite3'), dependency('libzstd'), dependency('libsodium')]
store_dep = declare_dependency(dependencies: store_deps,
  link_with: static_library('store', 'blocks.c', 'catalog.c', 'database.c', 'head.c', 'loading.c', 'open.c', 'owner.c', 'packing.c',
    'reader.c', 'record.c', 'seal.c', 'store.c', 'tiles.c', 'transfer.c', 'verify.c', dependencies: store_deps))
