project(
  'sklearn-qbrp',
  'c',
  'cython',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

cc = meson.get_compiler('c')
if not cc.compiles('typedef float v __attribute__((vector_size(16)));')
  error('The kernels use vector extensions. Build with GCC, Clang or clang-cl.')
endif
py = import('python').find_installation(pure: false)

# Python leaves caches in a checkout that it has been started from.
caches = ['__pycache__']
foreach name : [
  '_algebra', '_command', '_data', '_denoising', '_engine', '_estimators', '_files',
  '_files/codecs', '_files/tags', '_kernels', '_noise', '_noise/estimation',
  '_restoring', '_tasks', '_tasks/blur',
]
  caches += name / '__pycache__'
endforeach
install_subdir(
  'sklearn_qbrp',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)
subdir('sklearn_qbrp/_kernels')
