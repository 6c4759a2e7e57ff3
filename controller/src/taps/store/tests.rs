use std::os::unix::fs::PermissionsExt;

use super::*;

fn tap(seconds: Option<u64>) -> StoredTap {
    let (order, added) = (TapOrder::new(TapId(0), "r1", "r2", "m'); DROP TABLE taps; --"), time(1_000_000));
    let before = CopyCounts { labelled: Some(5), ..CopyCounts::default() };
    StoredTap {
        order,
        by: "ann".into(),
        added,
        expires: seconds.map(|seconds| added + Duration::from_secs(seconds)),
        before,
    }
}

#[test]
fn two_controllers_share_a_file_that_the_first_tap_makes() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("state/taps.db");
    let [mut primary, mut standby] = [(); 2].map(|()| TapStore::open(&path).unwrap());
    assert!(primary.remove(TapId(1), "ann").unwrap().is_none() && !path.exists());

    let [lasting, brief] = [None, Some(60)].map(|seconds| primary.add(tap(seconds)).unwrap());
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(standby.taps().unwrap(), [lasting.clone(), brief.clone()]);
    assert_eq!(standby.expire(time(1_059_999)).unwrap(), []);
    assert_eq!(standby.expire(time(9_000_000)).unwrap(), [brief]);
    assert_eq!(primary.expire(time(9_000_000)).unwrap(), []);
    assert_eq!(standby.remove(TapId(1), "bob").unwrap(), Some(lasting));

    let log = primary.log().unwrap();
    let changes: Vec<_> = log.iter().map(|entry| (entry.tap.0, &*entry.change, &*entry.who)).collect();
    assert_eq!(changes, [(1, "added", "ann"), (2, "added", "ann"), (2, "expired", "segscope"), (1, "removed", "bob")]);
    assert_eq!(log[2].time, time(1_060_000));
    assert_eq!(primary.add(tap(None)).unwrap().order.id, TapId(3), "no ID is used twice");
}

/// It is written out here, so that a change to the first migration fails.
#[test]
fn version_1_opens_whole() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let version_1 = r#"
        PRAGMA application_id = 1397183299; PRAGMA user_version = 1;
        CREATE TABLE taps (id INTEGER PRIMARY KEY AUTOINCREMENT, headend, node, monitor, policy, expression, sample,
            steer, added_by, added_ms, expires_ms, counted_before);
        CREATE TABLE tap_log (id INTEGER PRIMARY KEY, time_ms, who, change, tap, description);
        INSERT INTO taps VALUES (7, 'r1', 'r2', 'm', 'web', 'tcp port 443', '1/8', 1, 'ann', 1000, 601000,
            '{"own": {"copied": 3, "capped": 2, "by_source": 1}, "others": {"copied": 4}, "labelled": 5}');
        INSERT INTO tap_log VALUES (1, 1000, 'ann', 'added', 7, 'as it was typed');"#;
    Connection::open(&file).unwrap().execute_batch(version_1).unwrap();
    let mut store = TapStore::open(file.path()).unwrap();
    let [tap] = &store.taps().unwrap()[..] else { panic!() };
    let created = Remembered::Created { endpoint: [192, 0, 2, 4].into(), color: None };
    store.remember("r9", "gold", Some(&created)).unwrap();
    assert_eq!(store.paths("r9").unwrap(), [("gold".into(), created)].into());
    assert_eq!((tap.order.id, &*tap.by), (TapId(7), "ann"));
    let CopyCounts { own, others, labelled } = tap.before;
    assert_eq!([own.copied, own.capped, own.by_source, others.copied, labelled], [3, 2, 1, 4, 5].map(Some));
    assert_eq!(
        tap.description(),
        "--at r2 --to m --from r1 --policy web --match 'tcp port 443' --sample 1/8 --steer --for 10m"
    );
    assert_eq!(store.log().unwrap()[0].description, "as it was typed");
}

#[test]
fn what_is_not_ours_is_named_and_left_alone() {
    for (sql, cause) in [
        (None, "not a database"),
        (Some("CREATE TABLE recipes (name)"), "another program"),
        (Some("PRAGMA application_id = 1397183299; PRAGMA user_version = 99"), "version 99"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        match sql {
            Some(sql) => Connection::open(&file).unwrap().execute_batch(sql).unwrap(),
            None => std::fs::write(&file, "version: 1\n".repeat(20)).unwrap(),
        }
        let before = std::fs::read(&file).unwrap();
        let error = TapStore::open(file.path()).unwrap_err().to_string();
        assert!(error.contains(cause) && std::fs::read(&file).unwrap() == before, "{error}");
    }
}

/// It is written out here, so that a change to the second migration or to the JSON in it fails.
#[test]
fn version_2_opens_whole() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let version_2 = r#"
        PRAGMA application_id = 1397183299; PRAGMA user_version = 2;
        CREATE TABLE taps (id INTEGER PRIMARY KEY);
        CREATE TABLE foreign_paths (headend, name, what, PRIMARY KEY (headend, name));
        INSERT INTO foreign_paths VALUES ('r1', 'ours', '{"created": {"endpoint": "192.0.2.4", "color": 20}}'),
            ('r1', 'gold', '{"original": {"endpoint": "192.0.2.4", "path": {"labels": [16004]}}}'),
            ('r1', 'six', '{"original": {"endpoint": null, "path": {"segments": ["fc00:0:4::"]}}}');"#;
    Connection::open(&file).unwrap().execute_batch(version_2).unwrap();
    let expected = [
        Remembered::Original { endpoint: "192.0.2.4".parse().ok(), path: ForeignPath::Labels(vec![16004]) },
        Remembered::Created { endpoint: [192, 0, 2, 4].into(), color: Some(20) },
        Remembered::Original { endpoint: None, path: ForeignPath::Segments(vec!["fc00:0:4::".parse().unwrap()]) },
    ];
    assert!(TapStore::open(file.path()).unwrap().paths("r1").unwrap().into_values().eq(expected));
}
