use std::time::Duration;

use super::*;

const NODES: &str = "[[node]]\nname = 'a'\nvalue = 1\n[[node]]\nname = 'kitchen'\nvalue = 2\n";

fn load(toml: &str, nodes: Option<&[u8]>, links: Option<&[u8]>) -> Fallible<Loaded> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    };
    let (nodes, links) = (nodes.map(|bytes| write("n.csv", bytes)), links.map(|bytes| write("l.csv", bytes)));
    Files { file: Some(write("t.toml", toml.as_bytes())), nodes, links, ..Files::default() }.load(&RunFlags::default())
}

#[test]
fn a_mistake_gets_its_file_line_key_and_a_suggestion() {
    let link = "[[link]]\nfrom = 'a'\nto = 'kitchen'\n";
    for (more, expected) in [
        ("wieght = 2", "t.toml:7: a node has no key \"wieght\"; did you mean \"weight\"?"),
        ("weight = 0", "t.toml:7: node \"kitchen\": weight must be above zero"),
        ("weight = 1,5", "decimal point"),
        ("gain = 3", "it belongs under [run]"),
        ("[[node]]\nname = 'a'", "t.toml:8: there is already a node called \"a\""),
        ("[[link]]\nfrom = 'a'\nto = 'kitchn'", "t.toml:9: to: there is no node \"kitchn\"; did you mean \"kitchen\"?"),
        (&format!("{link}delay = 50"), "t.toml:10: delay: 50 needs a unit"),
        (&format!("{link}loss = 30"), "for 30% write 0.3"),
        (&format!("{link}delay = '5h'"), "600s at most"),
        (&format!("{link}fade = 500"), "t.toml:10: fade: 500 needs a unit"),
        (&format!("{link}fade = '2h'"), "t.toml:10: fade is the mean length of a spell of loss, 3600s at most"),
        (&format!("{link}burst = 8\nfade = '1s'"), "t.toml:11: a link may have burst or fade, not both"),
        (&format!("{link}{link}"), "t.toml:10: the link from \"a\" to \"kitchen\" is already listed"),
        ("[run]\nstatistic = 'varience'", "did you mean \"variance\"?"),
        ("[run]\nstatistic = 'custom'\ng = 'ln(y - 1)'", "t.toml:3: node \"a\": y = 1 is outside the domain of g"),
        ("[run]\nstatistic = 'custom'\ng = 'x'", "t.toml:9: g = \"x\""),
        ("[run]\nstatistic = 'histogram'", "t.toml:8: a histogram needs edges"),
    ] {
        let failure = load(&format!("{NODES}{more}"), None, None).unwrap_err();
        assert!(failure.message.contains(expected), "{failure}");
    }
}

#[test]
fn tables_that_could_be_misread_are_refused() {
    for (table, expected) in [
        ("name,value,wieght\na,1,2", "n.csv:1: there is no column \"wieght\""),
        ("name,value\na,\"1,234\"", "n.csv:2: value: \"1,234\" could hold"),
        ("name,value\na,1\nTotal,1", "n.csv:3: \"Total\" looks like a row of totals"),
        ("name,value\n", "no rows"),
    ] {
        let failure = load("", Some(table.as_bytes()), None).unwrap_err();
        assert!(failure.message.contains(expected), "{failure}");
    }
    assert!(load(NODES, None, Some(b"from,to,delay\na,kitchen,5")).unwrap_err().message.contains("delay_ms"));
}

#[test]
fn spreadsheet_exports_add_to_the_file() {
    let nodes = b"Lab run 3\r\n\r\nName;Value;Notes\r\ncaf\xe9;20,5;x\r\na;7;\r\n;;\r\n";
    let links: Vec<u8> =
        "\u{feff}FROM\tTO\tDelay (ms)\tLoss\ncafé\ta\t2,5\t10%\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let Testbed { nodes, links, .. } = load(NODES, Some(nodes), Some(&links)).unwrap().testbed;
    let read: Vec<_> = nodes.iter().map(|node| (node.name.as_str(), node.value.as_ref().unwrap()[0])).collect();
    assert_eq!(read, [("a", 7.0), ("kitchen", 2.0), ("café", 20.5)]);
    assert_eq!((links[0].from, links[0].channel.delay, links[0].channel.loss), (2, Duration::from_micros(2500), 0.1));
}

#[test]
fn a_node_above_the_header_is_warned_of() {
    let warnings = load(NODES, Some(b"attic,10\nname,value\na,7\n"), None).unwrap().warnings;
    assert!(warnings[0].contains("line 1 looks like a row"), "{warnings:?}");
}

#[test]
fn an_error_in_a_flag_names_its_key_once() {
    let message = |source: &str| entry::Place { source: source.into(), line: 0 }.error("gain: too low").message;
    assert_eq!([message("--gain"), message("--vary")], ["--gain: too low", "--vary: gain: too low"]);
}

#[test]
fn a_fade_comes_from_a_table_and_is_in_json_only_where_it_is_set() {
    let links =
        load(NODES, None, Some(b"from,to,loss,fade_ms\na,kitchen,0.1,500\nkitchen,a,0.1,")).unwrap().testbed.links;
    let json = serde_json::to_value(&links).unwrap();
    assert_eq!((json[0]["fade_s"].as_f64(), json[1].get("fade_s")), (Some(0.5), None));
    assert_eq!(serde_json::from_value::<Vec<selfsync_core::testbed::Link>>(json).unwrap(), links);
    assert!(load(NODES, None, Some(b"from,to,fade\na,kitchen,5")).unwrap_err().message.contains("fade_ms"));
    assert!(load(NODES, None, Some(b"from,to,fade_margin\na,kitchen,5")).unwrap().warnings[0].contains("is ignored"));
}

#[test]
fn an_event_s_fade_takes_the_place_of_a_burst() {
    let ends = "from = 'a'\nto = 'kitchen'";
    let text = format!("{NODES}[[link]]\n{ends}\nloss = 0.1\nburst = 8\n[[event]]\nat = '1s'\n{ends}\nfade = '2s'");
    let Loaded { testbed, events, .. } = load(&text, None, None).unwrap();
    let selfsync_experiment::Action::Link { change, .. } = events[0].action else { panic!("{events:?}") };
    let channel = change.applied_to(testbed.links[0].channel);
    assert_eq!((channel.loss, channel.burst, channel.fade), (0.1, None, Some(Duration::from_secs(2))));
}

#[test]
fn what_is_written_reads_back() {
    let text = "[[node]]\nname = 'say \"hi\" \\'\naddress = '::1'\nvalue = 1e-9\n[[node]]\nname = 'b'\n\
        [[link]]\nfrom = 'b'\nto = 'say \"hi\" \\'\nweight = 0.25\ndelay = '1.5ms'\nloss = 0.1\nfade = '0.5s'\n\
        [[link]]\nto = 'b'\nfrom = 'say \"hi\" \\'\nloss = 0.1\nburst = 8";
    let testbed = load(text, None, None).unwrap().testbed;
    assert_eq!(load(&to_toml("", &testbed.nodes, &testbed.links), None, None).unwrap().testbed, testbed);
}
