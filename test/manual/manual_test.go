// Package manual keeps the links and configs of the README and docs/ right.
package manual

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
)

var (
	fenced     = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	codeSpan   = regexp.MustCompile("`[^`\n]*`")
	link       = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug  = regexp.MustCompile(`[^\pL\pN _-]`)
	serviceKey = regexp.MustCompile(`^(health|backends|pins):`)
)

const readme = "../../README.md"

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func docs(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob("../../docs/*/*.md")
	if len(paths) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	return paths
}

func prose(t *testing.T, path string) string {
	t.Helper()
	return fenced.ReplaceAllString(read(t, path), "")
}

// hasAnchor names headings as GitHub does.
func hasAnchor(page, anchor string) bool {
	for _, h := range heading.FindAllStringSubmatch(page, -1) {
		if strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range append(docs(t), readme) {
		for _, l := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(prose(t, page), ""), -1) {
			if strings.Contains(l[1], "://") {
				continue
			}
			target := page
			file, anchor, _ := strings.Cut(l[1], "#")
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s: %v", page, l[1], err)
			} else if anchor != "" && !hasAnchor(prose(t, target), anchor) {
				t.Errorf("%s links to %s: no such heading", page, l[1])
			}
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	_, table, _ := strings.Cut(read(t, readme), "\n## Documentation\n")
	for _, page := range docs(t) {
		if name := strings.TrimPrefix(page, "../../"); !strings.Contains(table, "]("+name+")") {
			t.Errorf("the README's table lacks %s", name)
		}
	}
}

// whole adds to an excerpt what a config must have.
func whole(block string) string {
	if serviceKey.MatchString(block) {
		block = "services:\n- name: web\n  vip: 198.51.100.1\n  port: 80\n  " + strings.ReplaceAll(block, "\n", "\n  ")
		if !strings.Contains(block, "backends:") {
			block += "backends: [{address: 192.0.2.11}]"
		}
	}
	for key, least := range map[string]string{"ports": "[{interface: eth1}]", "services": "[]"} {
		if !strings.Contains("\n"+block, "\n"+key+":") {
			block += fmt.Sprintf("\n%s: %s", key, least)
		}
	}
	return block
}

// YAML that is not weir's, such as a CI job, is fenced as yml.
func TestConfigsAreValid(t *testing.T) {
	checked := 0
	for _, page := range append(docs(t), readme) {
		for _, block := range fenced.FindAllStringSubmatch(read(t, page), -1) {
			if block[1] != "yaml" {
				continue
			}
			checked++
			if _, err := config.Parse(page, []byte(whole(block[2]))); err != nil {
				t.Errorf("%v\nin the block\n%s", err, block[2])
			}
		}
	}
	if checked == 0 {
		t.Error("found no configs")
	}
}
