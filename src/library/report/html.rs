//! Builds HTML in which text from an image can only ever be text.
//!
//! Tags, classes and the names of attributes must be literals of the program. Everything else goes
//! in through [`Html::text`] or as an attribute's value, and is escaped there.

use crate::base::text;
use std::fmt::Display;

/// A fragment of a page.
#[derive(Default)]
pub struct Html(String);

/// An attribute's name and value.
pub type Attribute<'a> = (&'static str, &'a dyn Display);

impl Html {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn markup(&mut self, literal: &'static str) {
        self.0.push_str(literal);
    }

    pub fn append(&mut self, fragment: &Html) {
        self.0.push_str(&fragment.0);
    }

    /// Adds text. Control characters and direction overrides are spelled out, as on a terminal, so
    /// that no name can disguise itself or its neighbours.
    pub fn text(&mut self, shown: impl Display) {
        for letter in shown.to_string().chars() {
            match letter {
                '&' => self.markup("&amp;"),
                '<' => self.markup("&lt;"),
                '>' => self.markup("&gt;"),
                '"' => self.markup("&quot;"),
                '\'' => self.markup("&#39;"),
                _ if text::is_active(letter) => {
                    self.0 += &text::escape(letter.encode_utf8(&mut [0; 4]).as_bytes());
                }
                _ => self.0.push(letter),
            }
        }
    }

    /// Adds a start tag. `tag` is a name, with any classes after dots: `td.number`.
    pub fn start(&mut self, tag: &'static str, attributes: &[Attribute]) {
        let (name, classes) = tag.split_once('.').unwrap_or((tag, ""));
        self.markup("<");
        self.markup(name);
        if !classes.is_empty() {
            self.0 += &format!(" class=\"{}\"", classes.replace('.', " "));
        }
        for (attribute, value) in attributes {
            self.0 += &format!(" {attribute}=\"");
            self.text(value);
            self.markup("\"");
        }
        self.markup(">");
    }

    /// Adds an element, whose contents `fill` adds.
    pub fn element(
        &mut self,
        tag: &'static str,
        attributes: &[Attribute],
        fill: impl FnOnce(&mut Self),
    ) {
        self.start(tag, attributes);
        fill(self);
        let name = tag.split('.').next().unwrap_or(tag);
        self.0 += &format!("</{name}>");
        if matches!(name, "tr" | "p" | "section" | "figure") {
            self.markup("\n");
        }
    }

    /// As [`Html::element`], without attributes.
    pub fn within(&mut self, tag: &'static str, fill: impl FnOnce(&mut Self)) {
        self.element(tag, &[], fill);
    }

    /// Adds an element that holds only text.
    pub fn leaf(&mut self, tag: &'static str, shown: impl Display) {
        self.within(tag, |html| html.text(shown));
    }

    /// Adds a term to a `dl`, with an element `tag` for each line. With no lines it adds nothing.
    pub fn fact(
        &mut self,
        term: &str,
        tag: &'static str,
        lines: impl IntoIterator<Item = impl Display>,
    ) {
        let mut lines = lines.into_iter().peekable();
        if lines.peek().is_some() {
            self.leaf("dt", term);
            self.within("dd", |html| lines.for_each(|line| html.leaf(tag, line)));
        }
    }

    /// Adds a table, whose rows `fill` adds. Each heading has its own tag, such as `th.number`.
    pub fn table(&mut self, headings: &[(&'static str, &str)], fill: impl FnOnce(&mut Self)) {
        self.markup("<div class=\"scroll\"><table><thead><tr>");
        for (tag, heading) in headings {
            self.leaf(tag, heading);
        }
        self.markup("</tr></thead>");
        self.within("tbody", fill);
        self.markup("</table></div>");
    }

    /// Adds an entry to the legend of a chart. `class` gives its colour.
    pub fn legend_entry(&mut self, class: &'static str, name: &str, amount: impl Display) {
        self.within("li", |html| {
            html.element("i", &[("class", &class)], |_| {});
            html.text(name);
            html.leaf("span", amount);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_never_becomes_markup() {
        let name = "\"'><img src=x>&\u{202e}";
        let mut html = Html::default();
        html.element("a.one.two", &[("title", &name)], |html| html.text(name));
        let inert = r"&quot;&#39;&gt;&lt;img src=x&gt;&amp;\xe2\x80\xae";
        let expected = format!("<a class=\"one two\" title=\"{inert}\">{inert}</a>");
        assert_eq!(html.as_str(), expected);
    }
}
