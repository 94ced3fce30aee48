//! What ping and traceroute print, beside what they print when Linux forwards in eddy's place.

use std::time::{Duration, Instant};

use crate::support::{Lab, dual_stack, ip, wait_until, with_mtu};

const ROUTES: &str = "
    198.19.0.0/18 198.18.2.2
    198.19.66.0/24 blackhole
    2001:db8:f::/48 2001:db8:2::2
    2001:db8:66::/64 blackhole";

/// Each command, with part of what it must print. A host remembers an MTU, so each large ping has an
/// address of its own.
const PROBES: &[(&str, &str)] = &[
    ("ping 198.18.1.1", "ttl=64"),
    ("ping 2001:db8:1::1", "ttl=64"),
    ("ping 198.18.2.1", "ttl=63"),
    ("ping 2001:db8:2::1", "ttl=63"),
    ("ping 198.18.2.2", "ttl=62"),
    ("ping 2001:db8:2::2", "ttl=62"),
    ("ping -t 1 198.18.1.1", "ttl=64"),
    ("ping -s 5000 198.18.1.1", "5008 bytes"),
    ("ping -s 5000 2001:db8:1::1", "5008 bytes"),
    ("ping -M dont -s 5000 198.18.2.1", "5008 bytes"),
    ("ping -t 2 198.18.2.2", "From 198.18.2.1 icmp_seq=1 Time to live exceeded"),
    ("ping -t 2 2001:db8:2::2", "From 2001:db8:2::1 icmp_seq=1 Time exceeded"),
    ("ping 203.0.113.1", "Net Unreachable"),
    ("ping 2001:db8:ffff::1", "No route"),
    ("ping 198.18.2.77", "Host Unreachable"),
    ("ping 2001:db8:2::77", "Address unreachable"),
    ("ping 198.19.66.1", " 0 received, 100% packet loss"),
    ("ping 2001:db8:66::1", " 0 received, 100% packet loss"),
    ("ping -M do -s 1272 198.19.0.1", "1280 bytes"),
    ("ping -M do -s 1252 2001:db8:f::1", "1260 bytes"),
    ("ping -M do -s 1372 198.19.0.2", "From 198.18.2.1 icmp_seq=1 Frag needed and DF set (mtu = 1300)"),
    ("ping -M do -s 1352 2001:db8:f::2", "From 2001:db8:2::1 icmp_seq=1 Packet too big: mtu=1300"),
    ("ping -M do -s 1373 198.19.0.3", "From 198.18.1.1 icmp_seq=1 Frag needed and DF set (mtu = 1400)"),
    ("ping -M do -s 1353 2001:db8:f::3", "From 2001:db8:1::1 icmp_seq=1 Packet too big: mtu=1400"),
    ("ping -M dont -s 1472 198.19.0.4", "1480 bytes"),
    ("ping -M dont -s 20000 198.19.0.5", "20008 bytes"),
    ("traceroute 198.18.2.2", "1 198.18.1.1 2 198.18.2.1 3 198.18.2.2"),
    ("traceroute 2001:db8:2::2", "1 2001:db8:1::1 2 2001:db8:2::1 3 2001:db8:2::2"),
    ("traceroute 198.18.2.1", "1 198.18.1.1 2 198.18.2.1"),
    ("traceroute 2001:db8:2::1", "1 2001:db8:1::1 2 2001:db8:2::1"),
    ("traceroute -T -O info 198.18.2.1", "2 198.18.2.1 <rst,ack>"),
    ("traceroute -T -O info 2001:db8:2::1", "2 2001:db8:2::1 <rst,ack>"),
    ("traceroute -P 253 198.18.1.1", "1 198.18.1.1 !P"),
];

/// What a command prints on `a`'s host, less the times.
fn probe(lab: &Lab, command: &str) -> String {
    let (program, rest) = command.split_once(' ').unwrap();
    let options = if program == "ping" { "-n -c 1 -W 4" } else { "-n -q 1 -N 1 -m 4 -w 4,0,0" };
    let output = lab.eddy(&format!("lab exec a:lan {program} {options} {rest}")).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let words = text.lines().filter(|line| !line.starts_with("rtt")).flat_map(str::split_whitespace);
    let is_time = |word: &str| {
        word.ends_with("ms") || word.starts_with("time=") || word.contains('.') && word.parse::<f64>().is_ok()
    };
    words.filter(|word| !is_time(word)).collect::<Vec<_>>().join(" ")
}

fn probe_all(lab: &Lab) -> Vec<String> {
    lab.ping("a:lan", "198.18.2.2");
    lab.ping("a:lan", "2001:db8:2::2");
    std::thread::scope(|scope| {
        let running: Vec<_> = PROBES.iter().map(|(command, _)| scope.spawn(|| probe(lab, command))).collect();
        running.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// The kernels of the routers' namespaces take over their ports and addresses.
fn hand_over_to_linux(lab: &Lab) {
    for (router, link, here, there) in [("a", "b", 1, 2), ("b", "a", 2, 1)] {
        lab.run(&format!("lab stop {router}"));
        let script = format!(
            "cd /proc/sys/net
            for key in ipv6/conf/*/accept_dad ipv6/conf/*/disable_ipv6 ipv4/conf/*/rp_filter \
                ipv4/icmp_ratemask ipv6/icmp/ratelimit; do echo 0 >$key; done
            echo 1 >ipv4/ip_forward
            echo 1 >ipv6/conf/all/forwarding
            ip link set dev {link} mtu 1400
            ip address add 198.18.{here}.1/24 dev lan
            ip address add 2001:db8:{here}::1/64 dev lan
            ip address add fe80::{here}/64 dev {link}
            ip route add 198.18.{there}.0/24 via 198.18.{there}.1 dev {link} onlink
            ip route add 2001:db8:{there}::/64 via fe80::{there} dev {link}
            ip route add blackhole 198.19.66.0/24
            ip route add blackhole 2001:db8:66::/64"
        );
        lab.script(router, &script);
        lab.script(&format!("{router}:lan"), "ip route flush cache; ip -6 route flush cache");
    }
    lab.script(
        "a",
        "ip route add 198.19.0.0/18 via 198.18.2.1 dev b onlink
        ip route add 2001:db8:f::/48 via fe80::2 dev b",
    );
    lab.script(
        "b",
        "ip route add 198.19.0.0/18 via 198.18.2.2; ip route add 2001:db8:f::/48 via 2001:db8:2::2",
    );
}

#[test]
fn ping_and_traceroute_print_what_they_do_through_linux() {
    // The link has room for 1,400 bytes and the label, and the far host for 1,300.
    let text = with_mtu(&with_mtu(&dual_stack("a-b"), "a:b b:a", 1408), "b:lan", 1300);
    let lab = Lab::with_routes(&text, &[("b", ROUTES)]);
    let through_eddy = probe_all(&lab);
    assert_eq!(lab.drops("a", "blackhole"), 2);
    hand_over_to_linux(&lab);
    for ((eddy, linux), (command, expected)) in through_eddy.iter().zip(probe_all(&lab)).zip(PROBES) {
        assert_eq!(*eddy, linux, "{command}");
        assert!(eddy.contains(expected), "{command}: {eddy}");
    }
}

#[test]
fn errors_are_rate_limited_and_a_router_answers_on_its_link() {
    let lab = Lab::from_toml(&dual_stack("a-b"));
    let link_local = eddy_pipelines::wire::nd::link_local(lab.mac("a:lan"));
    lab.ping("a:lan", &format!("{link_local}%eth0"));
    assert!(probe(&lab, "ping ff02::2%eth0").contains("1 received"));

    let socket = lab.udp("a:lan", 0);
    for (target, counter) in
        [("203.0.113.1", "IcmpInDestUnreachs"), ("2001:db8:ff::1", "Icmp6InDestUnreachs")]
    {
        let (start, before) = (Instant::now(), lab.drops("a", "no_route"));
        wait_until("far more are dropped than may be answered", || {
            for _ in 0..10 {
                (0..100).for_each(|_| _ = socket.send_to(&[], (ip(target), 9)).unwrap());
                std::thread::sleep(Duration::from_millis(1));
            }
            lab.drops("a", "no_route") - before > 2000 + 3 * start.elapsed().as_millis() as u64
        });
        let answers = lab.counter("a:lan", counter);
        assert!((1..=51 + start.elapsed().as_millis() as u64).contains(&answers), "{answers} answers");
    }
}
