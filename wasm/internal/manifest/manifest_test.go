package manifest_test

import (
	"encoding/json"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// newURL gives Node's answer for each base and reference, without its fragment, or nothing where it throws.
func newURL(t *testing.T, cases [][2]string) []string {
	t.Helper()
	input, _ := json.Marshal(cases)
	node := exec.Command("node", "-e", `console.log(JSON.parse(fs.readFileSync(0)).map(([base, ref]) => {
		try { return new URL(ref, base).href.split('#')[0] } catch { return '' } }).join('\n'))`)
	node.Stdin = strings.NewReader(string(input))
	out, err := node.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(string(out), "\n")
}

func TestRandomLinksResolveAsNewURLDoes(t *testing.T) {
	starts := strings.Split(",,,,/,//,///,http://,https://,HTTPS://,https:,http:/,?,../,https://a.test,//b.test", ",")
	pieces := strings.Split(`a seg B 1 0x7f . .. / / ./ ../ - _ ~ = & , ; : :443 :080 @ + $ ! * ( ) ? .ts xn-- ^ | [ ] % %2e %41 # \ ' " é {`, " ")
	bases := []string{"https://a.test/", "http://127.0.0.1:8080/x/y/main.m3u8?sig=1/2", "https://a.test/x//y/"}
	random := rand.New(rand.NewPCG(1, 2))
	cases := make([][2]string, 20_000)
	for i := range cases {
		cases[i] = [2]string{bases[i%len(bases)], starts[random.IntN(len(starts))]}
		for range random.IntN(6) {
			cases[i][1] += pieces[random.IntN(len(pieces))]
		}
	}
	t.Cleanup(func() { manifest.BrowserURL = nil })
	asked := 0
	for i, want := range newURL(t, cases)[:len(cases)] {
		manifest.BrowserURL = func(string, string) string {
			asked++
			return want
		}
		base, ref := cases[i][0], cases[i][1]
		got := manifest.Resolve(base, ref)
		if manifest.IsHTTP(want) && got != want || !manifest.IsHTTP(want) && got != ref {
			t.Errorf("%q against %s is %s, want %s", ref, base, got, want)
		}
	}
	if plain := len(cases) - asked; min(asked, plain) < len(cases)/4 {
		t.Errorf("%d links were plain, and the browser was asked for %d", plain, asked)
	}
}

func TestWithNoBrowserACaretIsEscapedAsTheStandardSays(t *testing.T) {
	if got := manifest.Resolve("https://a.test/", "a^b?c^d"); got != "https://a.test/a%5Eb?c^d" {
		t.Error(got)
	}
}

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
	want := newURL(t, cases)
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
