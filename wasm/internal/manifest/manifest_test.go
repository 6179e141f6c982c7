package manifest_test

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

func TestResolveAgreesWithNode(t *testing.T) {
	var cases [][2]string
	for _, base := range []string{"https://a.test/", "http://a.test:8080/x/y/main.m3u8?sig=1/2", "https://a.test/x//y/"} {
		for _, ref := range []string{
			"", "s.ts", " s.ts\t", "./s.ts", "../s.ts", "../../../../s.ts", "/s.ts", ".//s.ts", "a/./b/../c/..", "a/%2E%2e/b", ".", "..",
			"?q=1", "s.ts?", "s.ts?a=../b&c='d e'#f", "#f", "//B.test:443/s.ts", "HTTP://B.test:80", "https://b.test?x", "a b/é \"{x}\".ts",
			`dir\s.ts`, "a%20b.ts", "1:2.ts", "a/b:c.ts", "s\n.ts", "s.ts;v=[1]|2",
		} {
			cases = append(cases, [2]string{base, ref})
		}
	}
	input, _ := json.Marshal(cases)
	out, err := exec.Command("node", "-e", `for (const [base, ref] of JSON.parse(process.argv[1]))
		console.log(new URL(ref, base).href.split('#')[0])`, string(input)).Output()
	if err != nil {
		t.Fatal(err)
	}
	want := strings.Split(string(out), "\n")
	for i, each := range cases {
		if got := manifest.Resolve(each[0], each[1]); got != want[i] {
			t.Errorf("%q against %s is %s, want %s", each[1], each[0], got, want[i])
		}
	}
}

func TestDecode(t *testing.T) {
	for _, text := range []string{"é\nb", "\ufeffé\r\nb", "é\rb", "\xff\xfe\xe9\x00\n\x00b\x00", "\xfe\xff\x00\xe9\x00\n\x00b"} {
		if got := manifest.Decode([]byte(text)); got != "é\nb" {
			t.Errorf("%q gives %q", text, got)
		}
	}
}
