package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// loadCorpora reads the files of --corpus, and checks that --only asks for nothing that needs more of them.
func (o *options) loadCorpora(paths []string) error {
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf("--corpus: %w", err)
		}
		name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		if slices.ContainsFunc(o.corpora, func(c *wire.Corpus) bool { return c.Name == name }) {
			return fmt.Errorf("--corpus: the name %q is taken; rename %s", name, path)
		}
		corpus, err := wire.NewCorpus(name, text)
		if err != nil {
			return fmt.Errorf("--corpus %s: %w", path, err)
		}
		o.corpora = append(o.corpora, corpus)
	}
	if o.quick && len(paths) == 0 {
		if err := o.generateCorpora(); err != nil {
			return err
		}
	}
	for _, w := range compressionWorkloads {
		if slices.Contains(o.only, w.name) && len(o.corpora) < w.corpora {
			return fmt.Errorf("--only %s needs at least %d --corpus", w.name, w.corpora)
		}
	}
	return nil
}

// generateCorpora lets --quick exercise compression where no corpus is at hand.
func (o *options) generateCorpora() error {
	words := strings.Fields("amber birch cedar delta ember fjord grove heath inlet juniper knoll larch")
	var dice random
	for _, schema := range []struct{ name, record string }{
		{"generated-html", `<li class="entry entry-%s"><a href="/articles/00000/%s" rel="bookmark">Read more</a></li>`},
		{"generated-json", `{"id":0000000,"owner":{"login":"%s","site_admin":false},"labels":["%s"],"state":"open"},`},
	} {
		var text []byte
		for line := range 100 {
			for range 2 + line%12 {
				text = fmt.Appendf(text, schema.record, words[below(dice.next(), len(words))], words[below(dice.next(), len(words))])
			}
			text = append(text, '\n')
		}
		corpus, err := wire.NewCorpus(schema.name, text)
		if err != nil {
			return err
		}
		o.corpora = append(o.corpora, corpus)
	}
	return nil
}
