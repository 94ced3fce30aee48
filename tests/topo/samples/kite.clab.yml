name: kite
topology:
  nodes:
    oslo: &linux
      kind: linux
    riga: *linux
    <<: {Tromsø: , bern: }
  links:
    - endpoints: ["oslo:eth1", "riga:eth1"]
    - endpoints:
        - riga:eth2
        - Tromsø:eth1
    - type: veth
      endpoints:
        - {node: Tromsø, interface: eth2}
        - {node: oslo, interface: eth2}
    - endpoints: ["oslo:eth3", "riga:eth3"]
    - endpoints: ["oslo:eth4", "host:oslo"]
    - {type: dummy, endpoint: {node: bern, interface: eth2}}
    - endpoints: ["riga:eth4", "bern:eth1"]
