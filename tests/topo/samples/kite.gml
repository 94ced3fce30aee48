Creator "hand"
graph [
  label "a [kite] & its tail"
  node [ id 0 label "oslo" graphics [ x 1.5 y -2 ] ]
  node [ id 1 label "riga" ]
  node [ id 2 label "Troms&#248;" ]
  node [ id 3 label "bern" ]
  edge [ source 0 target 1 weight 1 ]
  edge [ source 1 target 2 weight 2 ]
  edge [ source 2 target 0 weight 3 ]
  edge [ source 0 target 1 weight 4 ]
  edge [ source 3 target 3 weight 0 ]
  edge [ source 1 target 3 weight 5.0 ]
]
