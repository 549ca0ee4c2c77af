package rig

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Blocks returns a page's code blocks in one language. swaps are pairs of text to
// find, and text to put there.
func Blocks(t testing.TB, page, language string, swaps ...string) (blocks []string) {
	t.Helper()
	text := strings.NewReplacer(swaps...).Replace(string(Must(os.ReadFile(filepath.Join(Root(), page)))))
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(text, -1) {
		if url := outside.FindString(match[1]); url != "" && language != "yaml" {
			t.Fatalf("%s would call %s; swap it for a server of the test", page, url)
		}
		blocks = append(blocks, match[1])
	}
	if blocks == nil {
		t.Fatalf("%s has no block of %s", page, language)
	}
	return blocks
}

var outside = regexp.MustCompile(`https?://[a-zA-Z][\w.-]*`)

// Shell runs a script that stops at its first failure, with countersign on its
// PATH, and returns its output.
func Shell(t testing.TB, dir, script string) string {
	t.Helper()
	return Run(t, dir, "bash", "-euo", "pipefail", "-c", "PATH=$0:$PATH\n"+script, filepath.Dir(Binary))
}
