import pytest

SECRET = "hunter2"
HASH = f"$argon2id$v=19$m=19456,t=2,p=1${SECRET * 2}${SECRET * 4}"


def login(file, *lines):
    return file.clean + "mqtt:\n  username: me\n" + "".join(f"  {line}\n" for line in lines)


def password(file, line):
    return file.load(login(file, line)).mqtt.password.get_secret_value()


def test_a_secret_comes_from_the_config_a_file_or_the_environment(file, tmp_path, monkeypatch):
    (tmp_path / "secret").write_bytes(" 007 \r\n".encode("utf-8-sig"))
    monkeypatch.setenv("BROKER", "from env")
    assert password(file, "password: 007") == "007"
    assert password(file, "password_file: secret") == " 007 "
    assert password(file, "password_env: BROKER") == "from env"


def test_a_credential_is_systemds_or_else_beside_the_config(file, tmp_path, monkeypatch):
    for folder in ("credentials", "run"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mqtt-password").write_text(folder)
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    assert password(file, "password_file: $CREDENTIALS_DIRECTORY/mqtt-password") == "credentials"
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "run"))
    assert password(file, "password_file: ${CREDENTIALS_DIRECTORY}/mqtt-password") == "run"


def test_a_required_secret_may_come_from_a_file(file, tmp_path):
    (tmp_path / "hash").write_text(HASH + "\n")
    config = file.load(file.clean + "opcua: {users: {scada: {password_hash_file: hash}}}")
    assert config.opcua.users["scada"].password_hash.get_secret_value() == HASH


def test_an_empty_secret_file_is_refused(file, tmp_path):
    (tmp_path / "secret").write_text("\n")
    (problem,) = file.problems(login(file, "password_file: secret"))
    assert problem.startswith("23: mqtt.password_file: ")
    assert "is empty" in problem


def test_a_command_that_starts_no_adapter_needs_no_secret(file):
    config = file.load(login(file, "password_env: NOT_SET_ANYWHERE"), adapters=())
    assert (config.mqtt.password, config.web) == (None, None)


def test_a_loaded_config_does_not_show_its_secret(file):
    config = file.load(login(file, f"password: {SECRET}"))
    assert SECRET not in repr(config) + config.model_dump_json()


@pytest.mark.parametrize(
    "section",
    [
        "mqtt:\n  password: SECRET",
        "mqtt:\n  pasword: SECRET",
        "mqtt:\n  password:SECRET",
        "mqtt:\n  username: me\n  password：SECRET",
        "mqtt:\n  username: me\n  password SECRET",
        "mqtt:\n  keepalive: 20s\n    password SECRET",
        "mqtt:\n  password: SECRET\n  password: SECRET",
        "mqtt:\n  password: SECRET\n  password_env: SECRET",
        "mqtt:\n  password: *SECRET",
        "mqtt:\n  password: &SECRET",
        "mqtt:\n  password: !SECRET",
        "mqtt:\n  password: @SECRET",
        "mqtt:\n  password: #SECRET",
        "mqtt:\n  password: 'SECRET",
        "mqtt:\n  password: SECRET: x",
        "mqtt:\n  password: {SECRET}",
        "mqtt:\n  password: {SECRET,SECRET}",
        "mqtt:\n  password: {SECRET: !x}",
        "mqtt:\n  password_file: SECRET",
        "mqtt:\n  password_env: SECRET",
        "mqtt:\n  url: mqtt://me:SECRET@broker",
        "mqtt: mqtt://me:SECRET@broker",
        "mqtt: {password:SECRET}",
        "mqtt: {username: me,\n  password: a,SECRET}",
        "password: SECRET",
        "opcua: {users: {scada: SECRET}}",
        "opcua: {users: {scada: {password: SECRET}}}",
        "opcua: {users: {scada: {password_hash: SECRET}}}",
        f"opcua: {{users: {{scada: {{password_hash: {HASH}}}}}}}",
    ],
)
def test_no_message_shows_a_secret(file, section):
    assert SECRET not in "".join(file.problems(file.clean + section.replace("SECRET", SECRET)))
