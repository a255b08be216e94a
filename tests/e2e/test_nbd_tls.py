"""TLS with certificates and with pre-shared keys."""

import shutil

import nbd
import pytest
from harness import MIB, free_port, random_bytes


class Authority:
    """A CA whose files, and those it signs, are in one directory."""

    def __init__(self, lab, name):
        self.lab = lab
        self.dir = lab.dir / name
        self.dir.mkdir()
        self._make("ca", f"cn={name}\nca\ncert_signing_key\ncrl_signing_key", "--generate-self-signed")
        self._signer = ["--load-ca-certificate=ca-cert.pem", "--load-ca-privkey=ca-key.pem"]
        server = "cn=localhost\ndns_name=localhost\ntls_www_server\nsigning_key"
        self._make("server", server, "--generate-certificate", *self._signer)
        self._make("client", "cn=client\ntls_www_client\nsigning_key", "--generate-certificate", *self._signer)

    def revoke_client(self):
        self._certtool("crl_next_update=2", "--generate-crl", *self._signer, "--load-certificate=client-cert.pem")
        (self.dir / "out").rename(self.dir / "ca-crl.pem")

    def _make(self, role, template, *action):
        self._certtool("", "--generate-privkey", "--key-type=ecdsa")
        (self.dir / "out").rename(self.dir / f"{role}-key.pem")
        self._certtool(f"{template}\nexpiration_days=2", *action, f"--load-privkey={role}-key.pem")
        (self.dir / "out").rename(self.dir / f"{role}-cert.pem")

    def _certtool(self, template, *arguments):
        (self.dir / "template").write_text(template + "\n")
        self.lab.tool("certtool", *arguments, "--template=template", "--outfile=out", cwd=self.dir)

    def copy(self, name, *files):
        (self.lab.dir / name).mkdir()
        for file in files:
            shutil.copy(self.dir / file, self.lab.dir / name)
        return self.lab.dir / name


def is_served(port, certificates=None, keys=None, user="ann"):
    client = nbd.NBD()
    if certificates or keys:
        client.set_tls(nbd.TLS_REQUIRE)
    if certificates:
        client.set_tls_certificates(str(certificates))
    if keys:
        client.set_tls_psk_file(str(keys))
        client.set_tls_username(user)
    try:
        client.connect_tcp("localhost", str(port))
    except nbd.Error:
        return False
    data = random_bytes(8 * MIB + 1)
    client.pwrite(data, 3)
    assert client.pread(len(data), 3) == data
    return True


def test_with_a_ca_only_its_clients_are_served(lab):
    ours, other, port = Authority(lab, "ours"), Authority(lab, "other"), free_port()
    array = lab.create(f"--listen={port}", f"--tls-certificates={ours.dir}")
    stranger = other.copy("stranger", "client-cert.pem", "client-key.pem")
    shutil.copy(ours.dir / "ca-cert.pem", stranger)
    assert not is_served(port)
    assert not is_served(port, ours.copy("anonymous", "ca-cert.pem"))
    assert not is_served(port, stranger)
    assert is_served(port, ours.dir)
    with pytest.raises(nbd.Error, match="TLS"):
        array.read(1)

    credentials = f"tls-creds-x509,id=tls,endpoint=client,dir={ours.dir}"
    image = f"driver=nbd,host=localhost,port={port},tls-creds=tls"
    lab.tool("qemu-io", "--object", credentials, "--image-opts", image, "-c", "write -P 5 0 1M", "-c", "read -P 5 0 1M")


def test_a_revoked_client_is_refused(lab):
    ours, port = Authority(lab, "ours"), free_port()
    client = ours.copy("client", "ca-cert.pem", "client-cert.pem", "client-key.pem")
    ours.revoke_client()
    lab.create(f"--listen={port}", f"--tls-certificates={ours.dir}")
    assert not is_served(port, client)


def test_without_a_ca_any_client_with_tls_is_served(lab):
    ours, port = Authority(lab, "ours"), free_port()
    lab.create(f"--listen={port}", f"--tls-certificates={ours.copy('server', 'server-cert.pem', 'server-key.pem')}")
    assert is_served(port, ours.copy("anonymous", "ca-cert.pem"))
    assert not is_served(port)


def test_a_key_that_does_not_fit_is_refused_at_start(lab):
    ours = Authority(lab, "ours")
    shutil.copy(ours.dir / "client-key.pem", ours.dir / "server-key.pem")
    result = lab.run("--build", "vol", lab.disk("disk.img"), f"--tls-certificates={ours.dir}", status=1)
    assert "server-key.pem" in result.stderr


def test_only_the_shared_key_is_served(lab):
    keys, wrong, port = lab.dir / "keys.psk", lab.dir / "wrong.psk", free_port()
    lab.tool("psktool", "-u", "ann", "-p", keys)
    for user in ("ann", "bob"):
        lab.tool("psktool", "-u", user, "-p", wrong)
    lab.create(f"--listen={port}", f"--tls-psk={keys}", "--buffered")
    assert not is_served(port)
    assert not is_served(port, keys=wrong)
    assert not is_served(port, keys=wrong, user="bob")
    assert is_served(port, keys=keys)

    # Four deep connections fill the socket in the middle of TLS records.
    uri = f"nbds://ann@localhost:{port}/?tls-psk-file={keys}"
    (lab.dir / "in.img").write_bytes(data := random_bytes(32 * MIB))
    lab.tool("nbdcopy", "in.img", uri)
    lab.tool("nbdcopy", uri, "out.img")
    assert (lab.dir / "out.img").read_bytes()[: len(data)] == data

    lab.run("--build", "vol", uri)
    lab.tool("nbdcopy", f"nbd+unix:///?socket={lab.run_dir}/vol/nbd.sock", "again.img")
    lab.run("--stop", "vol")
    assert (lab.dir / "again.img").read_bytes()[: len(data)] == data


def test_listening_beyond_loopback_without_tls_warns(lab):
    alone = ["unshare", "--map-root-user", "--net"]
    if lab.tool(*alone, "true", status=None).returncode != 0:
        pytest.skip("no network namespace of our own can be made")
    lab.tool("psktool", "-u", "ann", "-p", "keys.psk")
    for options, warns in (([], True), (["--tls-psk=keys.psk"], False)):
        started = lab.tool(*alone, "nbdraid", "--build", "vol", lab.disk("disk.img"), "--listen=0.0.0.0:10809", *options)
        assert ("TLS" in started.stderr) == warns
        lab.run("--stop", "vol")
