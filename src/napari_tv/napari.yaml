name: napari-tv
display_name: Total variation
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-tv.denoise
      title: Denoise
      python_name: napari_tv._widgets.denoise:DenoisePanel
    - id: napari-tv.denoise_tensors
      title: Denoise tensors
      python_name: napari_tv._widgets.tensors:TensorPanel
    - id: napari-tv.fibres
      title: Noisy diffusion tensors
      python_name: napari_tv._widgets.samples:fibres
    - id: napari-tv.cells
      title: Noisy cells
      python_name: napari_tv._widgets.samples:cells
    - id: napari-tv.nuclei
      title: Noisy nuclei in 3-D
      python_name: napari_tv._widgets.samples:nuclei
  widgets:
    - command: napari-tv.denoise
      display_name: Denoise
    - command: napari-tv.denoise_tensors
      display_name: Denoise tensors
  menus:
    napari/layers/filter:
      - command: napari-tv.denoise
      - command: napari-tv.denoise_tensors
  sample_data:
    - command: napari-tv.cells
      key: cells
      display_name: Noisy cells (2-D)
    - command: napari-tv.nuclei
      key: nuclei
      display_name: Noisy nuclei (3-D, anisotropic)
    - command: napari-tv.fibres
      key: fibres
      display_name: Noisy diffusion tensors (2×2)
