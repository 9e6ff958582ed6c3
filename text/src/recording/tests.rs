use proptest::prelude::*;

use super::*;

/// Each sensor as `name=time:value,...`, with `-` for a gap.
fn read(text: &str) -> Result<String, String> {
    let describe = |recording: Recording| {
        let sample =
            |(time, value): (f64, Option<f64>)| format!("{time}:{}", value.map_or("-".into(), |it| it.to_string()));
        let sensor = |name: &str| {
            Ok(format!("{name}={}", recording.series(name)?.iter().map(sample).collect::<Vec<_>>().join(",")))
        };
        recording.names().map(sensor).collect::<Result<Vec<_>, Flaw>>()
    };
    Recording::parse(text, &[]).and_then(describe).map(|sensors| sensors.join(" ")).map_err(|flaw| flaw.in_file("log"))
}

const LOGS: [(&str, &str); 37] = [
    ("time,a,b\n0,600,1010\n1,-999,9999.9\n2,65535,999", "a=0:600,1:-,2:- b=0:1010,1:-,2:999"),
    ("time,a,b\n0,20,-60\n1,-99,-99\n2,9.9E+37,-70", "a=0:20,1:-,2:- b=0:-60,1:-99,2:-70"),
    ("time,temp,heater\n0,20,OFF\n10,20,OFF\n20,10,ON\n30,10,ON", "temp=0:20,10:20,20:10,30:10"),
    ("time,temp,sky\n0,1,sun\n1,1,sun\n2,5,rain\n3,5,rain\n4,1,sun", "temp=0:1,1:1,2:5,3:5,4:1"),
    (
        "time,sensor,location,value\n0,a,hall,20\n0,b,attic,30\n10,a,cellar,10\n10,b,attic,30",
        "a=0:20,10:10 b=0:30,10:30",
    ),
    ("time,sensor,type,value\n0,a,x,1\n0,a,y,2\n5,a,x,4\n5,a,y,8", "x=0:1,5:4 y=0:2,5:8"),
    ("year,month,day,time,a\n2024,3,14,23:59:50,1\n2024,3,15,00:00:00,3", "a=0:1,10:3"),
    ("Year,DOY,Time,a\n2024,74,959,1\n2024,74,1000,3\n2024,75,0,9", "a=0:1,60:3,50460:9"),
    ("year,month,day,hour,min,sec,a\n2024,3,14,10,0,0,1\n2024,3,14,10,0,5,3", "a=0:1,5:3"),
    ("time,ms,utc_offset,a\n0,120,60,1\n10,870,60,3", "a=0:1,10:3"),
    ("time,sensor,temp\n0,1.1,20\n0,1.2,30\n10,1.1,21\n10,1.2,31", "1.1=0:20,10:21 1.2=0:30,10:31"),
    ("Zeit (Minuten),a\n0,1\n2,4", "a=0:1,120:4"),
    ("elapsed (mm:ss),a\n59:50,1\n60:00,4", "a=0:1,10:4"),
    ("Date,Time,temp\n03/14/24,10:00,21.5\n03/14/24,10:01,\n03/14/24,10:02,22", "temp=0:21.5,60:-,120:22"),
    ("temp,timestamp\n21.5,1710410400\nnull,1710410460", "temp=0:21.5,60:-"),
    ("time_s,temp\n0,21.5 °C\n60,None\n120,9 °C\n120,22 °C\n180,2\0\0\0\0", "temp=0:21.5,60:-,120:22"),
    ("date,temp,note\n45365.25,1,checked\n45365.5,2,", "temp=0:1,21600:2"),
    ("Datum;Uhrzeit;Lfd. Nr.;Küche\n14.03.2024;10:00;7;1,5\n14.03.2024;10:01;8;2", "küche=0:1.5,60:2"),
    ("Czas pomiaru;a\n2024-03-14 10:00;1\nCzas pomiaru;a\n2024-03-14 10:01;2", "a=0:1,60:2"),
    ("Start time,2024-03-14 09:00\nTime zone,UTC\n\nWhen,a,b\n2024-03-14 10:00,1,2", "a=0:1 b=0:2"),
    ("No,year,month,day,hour,a\n1,2024,3,1,23,5\n2,2024,3,2,0,7", "a=0:5,3600:7"),
    ("# time (min),a\n0,1\n2,4", "a=0:1,120:4"),
    (",time,a\n0,20,1\n1,10,4\n2,0,9", "a=0:9,10:4,20:1"),
    ("time,Messung,a\n0,5001,1\n1,5002,4", "a=0:1,1:4"),
    ("time,a,b\n0,1,5\n1,2,5\n2,3,5", "a=0:1,1:2,2:3 b=0:5,1:5,2:5"),
    ("time,a\n0,-9999\n1,12\n2,unavailable", "a=0:-,1:12,2:-"),
    ("time,a\n0,-999\n1,-800", "a=0:-999,1:-800"),
    ("time,a,b\n0,1,\n1,,2\n2,3,", "a=0:1,2:3 b=1:2"),
    ("time,a,b\n0,1,2\n1,,2\n2,3,", "a=0:1,1:-,2:3 b=0:2,1:2,2:-"),
    ("time,node,value\n0,1,10\n0,2,20\n10,1,12", "1=0:10,10:12 2=0:20"),
    ("id,time,sensor_id,value,rssi\n1,0,7,10,-60\n2,1,9,20,-70", "7=0:10 9=1:20"),
    ("Zeit;Zimmer;Grad\n23:59;Bad;1\n00:01;Bad;2\n23:58;Flur;3\n00:00;Flur;4", "bad=60:1,180:2 flur=0:3,120:4"),
    ("time,Sonda,Odczyt\n0,1,10.5\n0,2,20\n5,1,11\n5,2,21", "1=0:10.5,5:11 2=0:20,5:21"),
    ("time,a,status\n0,1,OK\n1,2,LOW\n2,4,OK", "a=0:1,1:2,2:4"),
    ("entity_id,state,last_changed\nsensor.a,1,0\nswitch.b,on,0\nswitch.b,off,5", "sensor.a=0:1"),
    ("time,mote,temp,light\n0,1,20,300\n0,2,21,310", "1_temp=0:20 1_light=0:300 2_temp=0:21 2_light=0:310"),
    ("time,temp,temp\n0,1,2", "temp=0:1 temp_2=0:2"),
];

const EXPORTS: [(&str, &str); 5] = [
    (include_str!("samples/thingspeak.csv"), "field1=0:10,15:12 field2=0:20,15:22"),
    (include_str!("samples/influx2.csv"), "a=0:10,10:12 b=0:20,10:22"),
    (include_str!("samples/toa5.dat"), "t1=0:10,10:12,20:12 t2=0:20,10:-,20:22"),
    (include_str!("samples/hobo.csv"), "temp_1=0:50,10:52 temp_2=0:60,10:62"),
    (include_str!("samples/home-assistant.csv"), "sensor.attic=0:10,10:-,20:12 sensor.hall=0:20,20:22"),
];

#[test]
fn each_layout_gives_its_sensors_and_nothing_else() {
    for (text, expected) in LOGS.into_iter().chain(EXPORTS) {
        assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
    }
}

fn gap(heading: &str, [first, second]: [&str; 2], time_format: Option<&str>) -> Result<f64, String> {
    let text = format!("{heading},a\n\"{first}\",1\n\"{second}\",3\n");
    let samples = Recording::read(&text, &Hints { time_format, ..Hints::default() }).and_then(|it| it.samples("a"));
    samples.map(|samples| samples[1].0).map_err(|flaw| flaw.in_file("log"))
}

#[test]
fn the_usual_spellings_are_a_minute_apart() {
    for pair in [
        ["100", "160"],
        ["1710410400000", "1710410460000"],
        ["2024-03-14T10:00:00Z", "2024-03-14T11:01:00+01:00"],
        ["2024-03-14 23:59:30.5", "2024-03-15 00:00:30.5"],
        ["2024-03-14 23:59:30,5", "2024-03-15 00:00:30,5"],
        ["03/14/24 11:59 PM", "03/15/24 12:00 AM"],
        ["31/12/2024 23:59", "01/01/2025 00:00"],
        ["31.12.2024 23:59:00", "01.01.2025 00:00:00"],
        ["01/02/2024 10:00", "01/02/2024 10:01"],
        ["24-03-14 23:59", "24-03-15 00:00"],
        ["Thu Mar 14 10:00:00 2024", "Thu Mar 14 10:01:00 2024"],
        ["14-Mar-2024 10:00", "14-Mar-2024 10:01"],
        ["March 14, 2024 at 10:00", "March 14, 2024 at 10:01"],
        ["Thu 14 Mar 10:00:00 WIB 2024", "Thu 14 Mar 10:01:00 WIB 2024"],
        ["Thu Mar 14 10:00:00 -03 2024", "Thu Mar 14 10:01:00 -03 2024"],
        ["Sun 31 Mar 01:59:00 CET 2024", "Sun 31 Mar 03:00:00 CEST 2024"],
        ["Sun Nov  3 01:59:00 AM CDT 2024", "Sun Nov  3 01:00:00 AM CST 2024"],
        ["Sun 31 Mar 00:59:00 GMT 2024", "Sun 31 Mar 02:00:00 BST 2024"],
        ["Thu Mar 14 2024 10:00:00 GMT+0100 (Central European Time)", "Thu, 14 Mar 2024 09:01:00 GMT"],
        ["2024-03-31 01:59:00 +0100", "2024-03-31 03:00:00 +0200"],
        ["202403141059", "202403141100"],
        ["20240314105900", "20240314110000"],
        ["20240314_105900", "20240314 11:00:00"],
        ["23:59:30", "00:00:30"],
    ] {
        assert_eq!(gap("time", pair, None), Ok(60.0), "{pair:?}");
    }
    assert_eq!(gap("date", ["20240131", "20240201"], None), Ok(86_400.0));
    assert_eq!(gap("Time (Europe/Berlin)", ["2024-10-27 02:59", "2024-10-27 02:00"], None), Ok(60.0));
}

#[test]
fn a_doubt_about_times_is_named_and_a_format_answers_it() {
    for (pair, doubt, format, seconds) in [
        (["01/02/2024", "01/03/2024"], "day or the month first", "%m/%d/%Y", 86_400.0),
        (["45365.25", "45365.5"], "spreadsheet's days", "days", 21_600.0),
        (["105900", "110000"], "a time of day", "%H%M%S", 60.0),
        (["day 3, 10h", "day 3, 11h"], "not a time", "day %d, %Hh", 3600.0),
    ] {
        let problem = gap("time", pair, None).unwrap_err();
        assert!(problem.contains(doubt) && problem.contains("the time format"), "{problem}");
        assert_eq!(gap("time", pair, Some(format)), Ok(seconds));
    }
}

#[test]
fn what_is_wrong_is_refused_by_line() {
    for (text, cause) in [
        ("time,a\n5,1\n4,1", "log:3: the time goes back"),
        ("time,a\n0,21 C\n1,70 F", "log:3: \"F\" is another unit"),
        ("time,a\n0,1\n1,oops\n2,1", "log:3: \"oops\" is not a finite number"),
        ("time,a\n2024-03-14 10:00 IST,1\n2024-03-14 11:00 CST,1", "log:3: the zone changes"),
        ("2024-03-14 10:00,1,2", "log:1: there is no header"),
        ("Zeit;a\n0;1.013\n10;998", "log:2: \"1.013\" could hold a decimal or a thousands mark"),
        ("time,a\n0,950\n1,1.2k", "log:3: \"k\" may multiply"),
        ("Time (m),a\n0,1\n2,4", "may be in any unit"),
        ("Time A,a,Time B,b\n10:00:00,1,10:00:00,3\n10:00:10,2,10:00:40,5", "time different columns"),
        ("a,b\n1,2", "no column holds the time"),
    ] {
        assert!(read(text).unwrap_err().contains(cause), "{text}: {:?}", read(text));
    }
}

#[test]
fn unlike_things_show_by_name_or_unit_and_a_choice_settles_it() {
    for (header, is_unlike) in [
        ("temp,humidity", true),
        ("Temperatur,Luftfeuchte", true),
        ("a (°C),b (°F)", true),
        ("attic,battery", true),
        ("TempC,TempF", true),
        ("outTemp,outHumidity", true),
        ("a_kW,b_W", true),
        ("a (mW),b (MW)", true),
        ("温度（℃）,湿度（％）", true),
        ("temp_avg,temp_std", true),
        ("Temp A,Temp C", false),
        ("temp (attic),temp (hall)", false),
        ("temp_c,hall [degC]", false),
        ("lighthouse,temple", false),
    ] {
        let recording = Recording::parse(&format!("time,{header}\n0,1,2"), &[]).unwrap();
        assert_eq!(recording.unlike_things().is_some(), is_unlike, "{header}");
    }
    let mut recording = Recording::parse("time,mote,Temp (°C),light\n0,1,20,300\n0,2,21,310", &[]).unwrap();
    assert!(recording.samples("1").unwrap_err().problem.contains("several sensors"));
    recording.choose(&["temp".into()]).unwrap();
    assert_eq!((recording.samples("2"), recording.unlike_things()), (Ok(vec![(0.0, Some(21.0))]), None));
    assert_eq!(recording.summary(), "took 1, 2 against time; each row's sensor is named by mote; left out light");
}

#[test]
fn a_last_line_that_breaks_off_is_warned_of() {
    let warning = |text| Recording::parse(text, &[]).unwrap().warning();
    assert!(warning("time,a\n0,20.5\n1,2").unwrap().starts_with("line 3 may have been cut short"));
    assert_eq!([warning("time,a\n0,20.5\n1,2\n"), warning("time,a\n0,20.5\n1,21")], [None, None]);
}

fn parse(text: &str) -> Recording {
    Recording::parse(text, &[]).unwrap()
}

#[test]
fn a_column_that_tells_rows_apart_is_not_left_out() {
    let mut kinds = parse(include_str!("samples/two-kinds.csv"));
    assert_eq!(kinds.unexplained_key(), Some("kind"));
    kinds.choose(&["*temperature".into()]).unwrap();
    assert_eq!(kinds.first_rows(), "north = 20 at 0 s, 21 at 2 s; south = 22 at 0 s, 23 at 2 s");
    assert_eq!(read("time,serial,t\n0,71,1\n0,95,5\n9,71,2\n9,95,6").unwrap(), "71=0:1,9:2 95=0:5,9:6");
    assert_eq!(parse(include_str!("samples/numbered-sensors.csv")).possible_id(), Some("sensor_index"));
}

#[test]
fn what_is_dropped_or_suspect_is_warned_of() {
    let short = include_str!("samples/short-row.csv");
    assert!(read(short).unwrap().starts_with("temperature=0:22.5,1:-,2:22.75 "));
    for (text, warning) in [
        (short, "line 3 has too few cells"),
        ("time,a\n0,1\n0,2\n1,3", "line 2 in a shares its time"),
        ("time,a\n0,4.0\n1,99.00\n2,6.0", "99 in a is counted"),
    ] {
        assert!(parse(text).warning().unwrap().starts_with(warning), "{text}");
    }
    assert_eq!(parse("time,a,note\n0,1,new\n1,2\n1,2\n").warning(), None);
}

#[test]
fn rows_under_another_header_or_none_are_not_dropped_in_silence() {
    for [first, second] in [["0", "1"], ["2024-03-14 10:00", "2024-03-14 10:01"]] {
        for (header, readings) in [("time,b,a,c", "2,1,3"), ("time,b,a", "2,1"), ("time,a", "1")] {
            let text = format!("time,a,b\n{first},1,2\n{header}\n{second},{readings}\n");
            assert!(read(&text).unwrap_err().starts_with("log:3: the header changes here"), "{text}");
        }
        let headless = parse(&format!("{first},1,2\ntime,a,b\n{second},1,2\n"));
        assert!(headless.warning().unwrap().starts_with("line 1 looks like a row"));
    }
    assert_eq!(parse("Logger,Start time\nCR1000,2024-03-14 09:00\nSerial,71\ntime,a\n0,1\n").warning(), None);
}

#[test]
fn no_part_of_a_number_is_ignored() {
    for (text, cause) in [
        (include_str!("samples/scaled.csv"), "log:3: \"K\" follows the number"),
        (include_str!("samples/thousands.csv"), "thousands mark"),
        (include_str!("samples/quoted-thousands.csv"), "thousands mark"),
        ("time;a;b\n0;1,013;998", "thousands mark"),
    ] {
        assert!(read(text).unwrap_err().contains(cause), "{text}");
    }
    let pumps = parse(include_str!("samples/two-units.csv"));
    assert!(pumps.check_units(pumps.names()).unwrap_err().problem.contains("\"kW\""));
}

#[test]
fn no_mark_sign_or_unit_is_passed_over() {
    for (text, cause) in [
        ("Zeit;a;b\n0;850;900\n1;12.450;13.150", "thousands mark"),
        ("Zeit;a\n0;998 W\n1;1.013 W", "thousands mark"),
        ("Zeit;a;b\n0;998;1.015", "thousands mark"),
        ("time,a,b\n0,20,(18.5)\n1,22,17.5-", "log:2: \"(18.5)\" is not"),
        ("time,a,range\n0,950,mV\n1,1.05,V", "log:3: \"V\" is another unit"),
    ] {
        assert!(read(text).unwrap_err().contains(cause), "{text}");
    }
    assert_eq!(read("time,volts,count\n0,3.301,512").unwrap(), "volts=0:3.301 count=0:512");
    let two_scales = parse("time,a,unit,b,unit\n0,20,C,68,F");
    assert!(two_scales.check_units(two_scales.names()).is_err());
    let hints = Hints { decimal_mark: Some(DecimalMark::StatedComma), ..Hints::default() };
    let mixed = Recording::read("time;a;b\n0;20,5;22.5", &hints).unwrap();
    assert!(mixed.names().count() == 2 && mixed.samples("b").unwrap_err().problem.contains("decimal mark"));
    assert_eq!(read("time,a,b,\n0,1,5,\n1,6,\n").unwrap(), "a=0:1,1:- b=0:5,1:-");
}

#[test]
fn a_column_that_explains_the_readings_jumps_is_asked_about() {
    let log = |header: &str, node: &str| {
        let row = |(at, id): (usize, usize)| format!("\n{at},{node}{id},{}.{}", [20, 55, 35][id], at % 4);
        header.to_owned() + &[0, 0, 2, 1, 1, 0, 2, 2, 1, 0].into_iter().enumerate().map(row).collect::<String>()
    };
    assert_eq!(parse(&log("time,zz,y", "")).answers_about_id(), ["zz", "none"]);
    let kinds = log("time,node,child,value", "a,");
    assert_eq!(parse(&kinds).answers_about_id(), ["node,child", "node"]);
    let answered = Recording::read(&kinds, &Hints { node_column: Some("node,child"), ..Hints::default() }).unwrap();
    assert_eq!(answered.samples("1"), Ok(vec![(3.0, Some(55.3)), (4.0, Some(55.0)), (8.0, Some(55.0))]));
    let twins = "time,a,b\n0,20,22\n1,20,22\n2,21,23\n3,20,22\n4,20,22\n5,21,23\n6,21,23\n7,20,22";
    assert_eq!(parse(twins).possible_id(), None);
}

#[test]
fn a_stated_mark_answers_the_doubt() {
    let text = "time;a\n0;1,013\n1;998\n";
    assert!(read(text).unwrap_err().ends_with("or give the decimal mark"));
    for (mark, first) in [(DecimalMark::StatedPoint, 1013.0), (DecimalMark::StatedComma, 1.013)] {
        let recording = Recording::read(text, &Hints { decimal_mark: Some(mark), ..Hints::default() }).unwrap();
        assert_eq!(recording.samples("a"), Ok(vec![(0.0, Some(first)), (1.0, Some(998.0))]));
    }
}

#[test]
fn columns_of_very_different_sizes_are_remarked_on_whatever_their_names() {
    assert_eq!(parse("time,T,H,P\n0,21,45,1013\n").far_apart().unwrap(), "p is always over 10 times as large as t");
    assert_eq!(parse("time,a,b\n0,0.1,18\n1,3,19\n").far_apart(), None);
}

#[test]
fn spaces_labels_and_marks_for_gaps_are_read() {
    assert_eq!(read(include_str!("samples/buoy.txt")).unwrap(), "wspd=0:4,600:-,1200:6 atmp=0:18,600:18.2,1200:18.4");
    assert_eq!(read(include_str!("samples/grafana.csv")).unwrap(), "pi_a:9100=0:20,1:21 pi_b:9100=0:22,1:23");
    assert_eq!(read("time,a\n0,#DIV/0!\n1,--.-\n2,5").unwrap(), "a=0:-,1:-,2:5");
}

/// Two sensors' readings as a wide table, or as a long one whose column of ids has a heading that says nothing.
fn laid_out(rows: &[[i32; 2]], layout: usize, separator: &str, spelling: usize) -> String {
    let number = |hundredths: i32| {
        let plain = format!("{:.2}", f64::from(hundredths) / 100.0);
        match spelling {
            1 if separator == ";" => plain.replace('.', ","),
            2 => plain + "°C",
            _ => plain,
        }
    };
    let mut text = ["time|p|q", "time|zz|y", "time|zz|y", "time|zz|y", "time|site|serial|y"][layout].to_owned();
    for (at, &[a, b]) in rows.iter().enumerate() {
        let (time, later, a, b) = (10 * at, 10 * at + 1, number(a), number(b));
        text += &match layout {
            0 => format!("\n{time}|{a}|{b}"),
            1 => format!("\n{time}|p|{a}\n{time}|q|{b}"),
            2 => format!("\n{time}|17|{a}\n{time}|4|{b}"),
            3 => format!("\n{time}|17|{a}\n{later}|4|{b}"),
            _ => format!("\n{time}|lab|17|{a}\n{time}|lab|4|{b}"),
        };
    }
    text.replace('|', separator)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn wide_and_long_logs_of_the_same_readings_are_read_alike(rows in prop::collection::vec([-90.0..90.0, -90.0..90.0], 1..20)) {
        let (mut wide, mut long, mut blocks) = ("time,a,b\n".to_owned(), String::new(), [String::new(), String::new()]);
        for (time, [a, b]) in rows.iter().enumerate() {
            wide += &format!("{time},{a},{b}\n");
            long += &format!("{time},a,{a}\n{time},b,{b}\n");
            blocks[0] += &format!("{time},a,{a}\n");
            blocks[1] += &format!("{time},b,{b}\n");
        }
        let column = |at: usize| rows.iter().enumerate().map(|(time, row)| format!("{time}:{}", row[at])).collect::<Vec<_>>().join(",");
        for text in [wide, format!("time,sensor,value\n{long}"), format!("time,sensor,value\n{}", blocks.concat())] {
            prop_assert_eq!(read(&text), Ok(format!("a={} b={}", column(0), column(1))));
        }
    }

    #[test]
    fn any_layout_gives_its_own_values_or_a_question(
        rows in prop::collection::vec([-9000..9000, -9000..9000], 2..12),
        layout in 0..5usize,
        separator in prop::sample::select(vec![",", ";", "\t", "  "]),
        spelling in 0..3usize,
    ) {
        let text = laid_out(&rows, layout, separator, spelling);
        let recording = parse(&text);
        if recording.possible_id().is_none() {
            let values = |name| recording.samples(name).unwrap().into_iter().map(|(_, value)| value).collect::<Vec<_>>();
            let written = [0, 1].map(|at| rows.iter().map(|row| Some(f64::from(row[at]) / 100.0)).collect::<Vec<_>>());
            prop_assert_eq!(recording.names().map(values).collect::<Vec<_>>(), written, "{}", text);
        }
    }

    #[test]
    fn a_damaged_log_is_read_or_refused_in_a_whole_sentence(log in 0..LOGS.len() + EXPORTS.len(), edits: [(usize, usize); 3]) {
        let mut text: Vec<char> = LOGS.iter().chain(&EXPORTS).nth(log).unwrap().0.chars().collect();
        for (at, other) in edits {
            let (at, other) = (at % text.len(), other % text.len());
            text[at] = text[other];
        }
        let problem = read(&String::from_iter(text)).err().unwrap_or_default();
        prop_assert!(!problem.ends_with([' ', ':']), "{problem}");
    }
}
