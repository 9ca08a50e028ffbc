-- Sets a notebook as a page of a book, so that notebooks need no markup for it.

local source = pandoc.path.make_relative(quarto.doc.input_file, quarto.project.directory)
source = source:gsub("\\", "/")
local module = source:gsub("^nbs", "drift_nb"):gsub("%.ipynb$", ""):gsub("/", ".")
-- A reader copies the code of a guide, so all of it stays in view.
local is_guide = source:find("^nbs/guide/") or source == "nbs/index.ipynb"
local imports = pandoc.List()

-- The number that the sidebar gives this page, if it is a chapter.
local function chapter_number()
  local file = assert(io.open(pandoc.path.join({ quarto.project.directory, "_quarto.yml" })))
  local sidebar = file:read("a")
  file:close()
  for number, page in sidebar:gmatch('section: "(%d+) [^\n]*%s+href: (%S+)') do
    if page == source then return number end
  end
end

-- Moves the imports at the head of a cell to `imports`. One of the public interface stays,
-- if the cell goes on to use it.
local function without_imports(code)
  local kept, rest = "", code .. "\n"
  while true do
    local statement, after = rest:match("^\n*(from [%w_.]+ import %b()\n)(.*)")
    for _, start in ipairs({ "from [%w_.]+ import ", "import ", "use_style%(" }) do
      if not statement then statement, after = rest:match("^\n*(" .. start .. "[^\n]*\n)(.*)") end
    end
    if not statement then break end
    if statement:find("^from drift_nb import") then kept = kept .. statement end
    if not imports:includes(statement) then imports:insert(statement) end
    rest = after
  end
  if not rest:find("%S") then return "" end
  return (kept .. rest:gsub("^\n+", kept == "" and "" or "\n")):match("^(.-)%s*$")
end

-- Quarto starts a folded `fig-alt: >-` with a line break. Pandoc then takes the figure's attributes
-- for text that follows the image, and this puts the figure together again.
local function mend_figure(paragraph)
  local image = paragraph.content[1]
  if not image or image.t ~= "Image" then return end
  local after = pandoc.utils.stringify(pandoc.Inlines({ table.unpack(paragraph.content, 2) }))
  local label, alt = after:gsub("‘", "’"):match("^{#(fig%-%S+) .-fig%-alt=’%s*(.*)’.-}$")
  if not label then return end
  image.attributes["fig-alt"] = alt
  return pandoc.Figure(pandoc.Plain(image), { pandoc.Plain(image.caption) }, { id = label })
end

local function fold(code, summary)
  code.attributes["code-fold"] = "true"
  code.attributes["code-summary"] = summary
end

local function set_cell(cell)
  local code = cell.classes:includes("cell") and cell.content[1]
  if not code or code.t ~= "CodeBlock" or not code.classes:includes("cell-code") then return end
  if not is_guide then code.text = without_imports(code.text) end
  if code.text == "" then
    cell.content:remove(1)
    return #cell.content > 0 and cell or {}
  end

  local draws = false
  cell:walk({ Image = function() draws = true end })
  local asserts = code.text:find("%f[%w]assert") or code.text:find("pytest%.raises")
  if cell.attributes.export == "true" then
    cell.classes:insert("library")
    cell.attributes["data-label"] = "library · " .. module
  elseif draws and select(2, code.text:gsub("\n", "")) > 4 then
    fold(code, asserts and "Code for the figure, and its check" or "Code for the figure")
  elseif asserts and not is_guide then
    cell.classes:insert("check")
    cell.attributes["data-label"] = "check"
  end
  return cell
end

function Pandoc(page)
  if page.blocks[1] and page.blocks[1].t == "BlockQuote" then
    page.meta.subtitle = pandoc.utils.blocks_to_inlines(page.blocks:remove(1).content)
  end
  local number = chapter_number()
  if number then
    page.meta.pagetitle = pandoc.utils.stringify(page.meta.title)
    page.meta.title:insert(1, pandoc.Span("Chapter " .. number .. " ", { class = "chapter" }))
  end

  page.blocks = page.blocks:walk({ Para = mend_figure, Div = set_cell })
  if #imports > 0 then
    local code = pandoc.CodeBlock(table.concat(imports):sub(1, -2), { class = "python cell-code" })
    fold(code, "The imports of this page")
    page.blocks:insert(pandoc.Div(code, { class = "cell imports" }))
  end
  return page
end
